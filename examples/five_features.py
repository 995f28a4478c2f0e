"""Which five measurements tell a malignant tumour from a benign one, and what do I lose?"""

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split

from sklearn_bilevel import BilevelLpClassifier
from sklearn_bilevel.plotting import RegularizationPathDisplay

X, y = load_breast_cancer(return_X_y=True, as_frame=True)
X, X_test, y, y_test = train_test_split(X, y, stratify=y, random_state=0)
best = BilevelLpClassifier(standardize=True).fit(X, y)
five = BilevelLpClassifier(p=0.5, max_features=5, standardize=True).fit(X, y)

print("Kept:", ", ".join(X.columns[five.coef_[0] != 0]))
print(f"{'':6}{'features':>10}{'CV loss':>10}{'test loss':>11}{'test accuracy':>15}")
for name, model in (("best", best), ("five", five)):
    loss, accuracy = log_loss(y_test, model.predict_proba(X_test)), model.score(X_test, y_test)
    size = np.count_nonzero(model.coef_)
    print(f"{name:6}{size:10}{model.validation_loss_:10.3f}{loss:11.3f}{accuracy:15.3f}")
RegularizationPathDisplay.from_estimator(five).figure_.savefig("path.png", dpi=110)
