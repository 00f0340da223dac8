"""The scenarios of a run, as further targets of the stage `totals`."""
