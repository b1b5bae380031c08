"""Neural policies are plain arrays here, with their layers, files, validation and weights."""
