"""What the releases promised: programs written for them keep working, and the files that they stored keep opening.

A failure here means that a change breaks a user. Mend the change: nothing here is recorded again from later code.
`stored/` holds release d2a035a, and `stored_ab60186/` the next.
"""
