"""What every reader of files needs: text, tables, dates, units and station names."""
