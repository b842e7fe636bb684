"""The serial laws that a label can name. Each family says which thinning is its own."""

from steinsim.processes.process import THINNING
from steinsim.processes.serial.inarch import INARCH

SERIAL_LAWS = {law.name: law for law in (THINNING, INARCH)}
