"""Draws each kind of picture, and saves them in the current folder as pictures.png."""

import numpy as np
from matplotlib import pyplot
from scipy import stats

import sharpbounds as sb

risk = sb.Risk(sb.Lattice(0, 100, 0.1), sb.moments(mean=20, sd=10, skewness=1, kurtosis=4.5))
bounds = risk.bounds(sb.stop_loss(30))
figure, axes = pyplot.subplots(5, 2, figsize=(13, 19), layout="constrained")
for kind, ax in zip(("laws", "dual", "sensitivity", "narrowing"), axes.flat):
    bounds.plot(kind, ax=ax)
sb.Risk(sb.Interval(0, 100), sb.moments(mean=20, sd=10), sb.unimodal(15)).bounds(sb.TVaR(0.9)).plot(ax=axes[2, 0])
severity = sb.Discrete([0, 7, 12, 17, 21, 23, 28, 39, 46, 53, 67], np.array([1, 2, 3, 1, 1, 1, 2, 2, 2, 3, 2]) / 20)
sb.arithmetize.admissible_spans(severity, 2, 3, 25).plot(ax=axes[2, 1])
fitted = {"gamma": stats.gamma(4, scale=5), "exponential": stats.expon(scale=20)}
risk.curve(sb.exceedance, np.linspace(5, 95, 46)).plot(ax=axes[3, 0], law=fitted)
risk.table(["10 xs 20", "10 xs 30", "20 xs 40"]).plot(ax=axes[3, 1], law=fitted)
risk.curve(sb.stop_loss, np.linspace(10, 60, 101)).plot(ax=axes[4, 0], law=fitted)
risk.curve(sb.VaR, 1 - 1 / np.geomspace(2, 500, 40)).plot(ax=axes[4, 1], law=fitted)
figure.savefig("pictures.png", dpi=80)
print("Saved pictures.png")
