"""Readers and writers of CSV and Excel tables, in the many forms in which people save them."""
