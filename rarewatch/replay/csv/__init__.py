"""Reads CSV files as spreadsheets and exporters write them."""
