"""Links ad hoc calls in FRMCS to VGCS calls in GSM-R (TS 103 792 7). Begin with procedure.py.

`links.Links` is the whole of the logic, and is pure: it takes one event and returns commands.
`live` carries them out on real legs, and decides who is heard.
"""
