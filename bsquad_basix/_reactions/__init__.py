"""What each support exerts on the plate: its resultant, and its distribution.

The residual of the user's form holds the reactions, in exact equilibrium with the load. But a
basis function of a vertex where supports meet feels them all. So the form's tractions are
integrated along the edges there, and only what they leave of the residual is shared by rule.
"""
