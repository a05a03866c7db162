"""Draw `loss_study.csv`: 400 samples of 8 correlated features, with noisy linear labels."""

from pathlib import Path

import numpy as np

SAMPLES, FEATURES = 400, 8

random = np.random.default_rng(0)
features = random.normal(size=(SAMPLES, FEATURES)) + 0.7 * random.normal(size=(SAMPLES, 1))
labels = features @ random.normal(size=FEATURES) + random.logistic(size=SAMPLES) > 0
np.savetxt(
    Path(__file__).with_name("loss_study.csv"),
    np.column_stack([features, labels]),
    fmt=["%.2f"] * FEATURES + ["%d"],
    delimiter=",",
    header=",".join([*(f"x{index}" for index in range(1, FEATURES + 1)), "label"]),
    comments="",
)
