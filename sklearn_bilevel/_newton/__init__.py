"""The paper's method: continuation in μ, Newton steps in λ, and the certificate."""
