"""The paper: continuation in μ, semismooth Newton steps in λ, kinks and the certificate."""
