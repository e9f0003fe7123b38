"""Diagnosed diabetes against HbA1c in NHANES 2017-2018, with asymptotes that depend on asthma."""

import clmodel as cl

data = cl.datasets.load_nhanes_diabetes()
model = cl.CompoundLogit.from_formula("diabetes ~ hba1c", data, lower="asthma", upper="asthma")
res = model.fit()
print(res.summary())

fig = res.plot(rug=True)
fig.axes[0].set(xlabel="HbA1c (%)", ylabel="Probability of diagnosed diabetes")
fig.savefig("nhanes.png", dpi=150)
print("Saved the plot to nhanes.png")
