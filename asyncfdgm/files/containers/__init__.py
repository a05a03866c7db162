"""Workbooks, Parquet, ARFF and saved arrays: formats whose cells have types."""
