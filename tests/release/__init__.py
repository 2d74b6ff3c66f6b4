"""What release 0.1.0 promised: programs written for it keep working, and the files that it stored keep opening.

A failure here means that a change breaks a user. Mend the change: `stored/` is never recorded again from later code.
"""
