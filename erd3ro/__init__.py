"""What stands on the library `erd3ro_core`: the paper's studies, long runs, planning and the commands."""
