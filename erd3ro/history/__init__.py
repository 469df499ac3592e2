"""Sales histories, transport costs and situations, read from files as people save them.

bytes (`decoding`, `workbook`) -> cells under a header (`grid`) -> typed columns (`table`, `numbers`, `dates`)
-> `sales`, `transport`, `situations`.
"""
