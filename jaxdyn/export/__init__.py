"""Results as pandas tables, as xarray datasets, and as files that open without jaxdyn."""
