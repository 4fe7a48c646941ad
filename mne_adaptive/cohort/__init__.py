"""From a laboratory's ABR files to one table, and back from that table's corrections.

``measure`` leads: ``_files`` finds and reads the series, ``_table`` reads what was edited,
``_corrections`` gives each edit to its series, and ``_flags`` says where a person should look.
"""
