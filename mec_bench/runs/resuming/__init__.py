"""Adding to a folder of results, after checking that what it holds is still true."""
