"""Reading any messy table: its bytes, text, layout, cells, numbers, units, times and names."""
