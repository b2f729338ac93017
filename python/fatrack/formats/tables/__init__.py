"""Any supported file as columns with roles. `table.read_table` is the way in."""
