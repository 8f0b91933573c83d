"""The built-in forward backends. Reach them by name through heatinv; nothing here is public.

The parts, from top to bottom. Each imports only those on lower lines; parts on one line do not import each other.

    analytic | galerkin | fenicsx | external | defaults   the backends, and which of them is tried first
    models                                                the Models that galerkin and fenicsx share
    linear | stepping                                     constant coefficients, by modes; changing ones, by steps
    conduction | modal                                    the heat balance on a Space; decaying modes, exact in time
    accuracy | differences | instruments | timescales     small tools for any backend
    staging                                               cutting a record into the stages of a Jacobian
"""
