"""Replace scikit-learn's IncrementalPCA, and let it forget once the rows have changed."""

import jax
import numpy as np
from sklearn import decomposition

import oapca_jax as oa
from oapca_jax.plots import cumulative_losses
from oapca_jax.sklearn import IncrementalPCA, OnlinePCA

X = np.asarray(oa.data.toy(jax.random.key(0), noise=0.05), float)
first, *batches = np.split(X, 60)
estimators = {
    "scikit-learn": decomposition.IncrementalPCA(2),
    "IncrementalPCA": IncrementalPCA(2),
    "IncrementalPCA, half_life=10": IncrementalPCA(2, half_life=10),
    "OnlinePCA": OnlinePCA(2),
}
errors = {}
for name, pca in estimators.items():
    pca.partial_fit(first)
    residuals = []
    for batch in batches:  # Each batch is scored before it is learned.
        residuals.append(batch - pca.inverse_transform(pca.transform(batch)))
        pca.partial_fit(batch)
    errors[name] = np.sum(np.vstack(residuals) ** 2, axis=1)
    print(f"{name}: total squared error {errors[name].sum():.3f}")
cumulative_losses(errors, "A plane that changes twice", (190, 390)).savefig("forgetting_pca.png")
