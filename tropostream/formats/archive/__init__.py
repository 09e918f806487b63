"""The daily RINEX MET and SINEX_TRO files that we write."""
