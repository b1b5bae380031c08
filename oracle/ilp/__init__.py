"""The paper's integer programs, built with PuLP."""
