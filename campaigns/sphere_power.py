"""Print the power that openEMS's sphere absorbs, in mW for an incident 1 W/m²."""

import h5py
import numpy as np

IMPEDANCE = 376.730313  # of free space, ohm

with h5py.File("sar.h5") as file:
    dump = file["FieldData/FD/f0"].attrs
    power, frequency = dump["power"].item(), dump["frequency"].item()

# The dump holds the pulse's spectrum, so divide by that of the incident field (the file "et").
time, field = np.loadtxt("et", unpack=True)
incident = 2 * (time[1] - time[0]) * np.sum(field * np.exp(-2j * np.pi * frequency * time))
print(f"absorbed = {1000 * power / (abs(incident) ** 2 / (2 * IMPEDANCE)):.6e} mW")
