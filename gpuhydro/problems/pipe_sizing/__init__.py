"""Choose a catalogue diameter for each pipe of a pressurised network.

Start at `problem`, which joins the modules that every kind has. Their parts are in sub-packages:

    read       reading/
    evaluator  scoring/, joined by `kernels`
    assess     checking/ and reporting/
    draft      drafting/

Those deal with loads, which are single instants. `fire/` and `period/` each add a section of the problem file, from
reading to reporting. `branched/` solves a network with no loops exactly.
"""
