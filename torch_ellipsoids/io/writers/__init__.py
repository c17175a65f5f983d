"""One module for each family of formats that `export` writes."""
