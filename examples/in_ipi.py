"""Path-integral dynamics of two argon atoms in i-PI (pip install ipi), with Dispersion.

i-PI moves the atoms, and ASE's SocketClient serves it the forces over a UNIX socket. A
Lennard-Jones potential stands in for the base method.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.calculators.lj import LennardJones
from ase.calculators.socketio import SocketClient, actualunixsocketname

from ase_rmb import Dispersion, SumCalculator

ADDRESS = f"argon{os.getpid()}"
INPUT = f"""
<simulation verbosity="quiet">
  <output prefix="argon">
    <properties stride="1" filename="out">
      [potential{{electronvolt}}, conserved{{electronvolt}}]
    </properties>
  </output>
  <total_steps>20</total_steps>
  <ffsocket name="ase" mode="unix" pbc="false"><address>{ADDRESS}</address></ffsocket>
  <system>
    <initialize nbeads="4">
      <file mode="ase">argon.extxyz</file>
      <velocities mode="thermal" units="kelvin">40</velocities>
    </initialize>
    <forces><force forcefield="ase"/></forces>
    <ensemble><temperature units="kelvin">40</temperature></ensemble>
    <motion mode="dynamics">
      <dynamics mode="nve"><timestep units="femtosecond">5</timestep></dynamics>
    </motion>
  </system>
</simulation>
"""

atoms = Atoms("Ar2", [[5, 5, 5], [5, 5, 8.8]], cell=[20, 20, 20])
atoms.write("argon.extxyz")
Path("argon.xml").write_text(INPUT, encoding="utf-8")
atoms.calc = SumCalculator([LennardJones(sigma=3.4, epsilon=0.01), Dispersion("PBE")])

with subprocess.Popen([Path(sys.executable).with_name("i-pi"), "argon.xml"]) as server:
    try:
        while server.poll() is None and not Path(actualunixsocketname(ADDRESS)).exists():
            time.sleep(0.2)
        SocketClient(unixsocket=ADDRESS).run(atoms)  # use_stress=True for constant pressure
    except BaseException:
        server.terminate()
        raise

potential, conserved = 1e3 * np.ptp(np.loadtxt("argon.out"), axis=0)
print(f"the potential energy varies by {potential:.3f} meV, the total by {conserved:.3f} meV")
