"""Neural policies as plain arrays: their layers, files, validation and packaged weights."""
