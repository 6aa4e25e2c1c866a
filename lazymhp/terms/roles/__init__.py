"""The parts that a term can play in the rate. Code outside `terms/` knows these roles, and not the terms.

    λ_x(t) = g · R_x(t) · [μ_x · c_x(t) + Σ_k Σ_j e[j,k] · (A_k + S_k)[x, y_j] · β_k · exp(−β_k (t − t_j))]

c is the `Background`, e the product of the `SourceMultiplier`s, g the `Frailty`, R the `RiskSet` and S the
`Links`.
"""
