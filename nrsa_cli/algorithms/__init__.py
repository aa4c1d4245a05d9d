"""The algorithms. The paper's are at the top: read nrsa.py, then sa.py, archive.py and asa.py.

registry.py lists every algorithm with its parameters. compiled/ has what the compiled ones share, and
drivers/ has the ways to run one. The other folders hold the algorithms that the paper does not have.
"""
