"""The serial laws that a label can name. Each family says which thinning is its own."""

from steinsim.processes.serial.inarch import INARCH
from steinsim.processes.spec import THINNING

SERIAL_LAWS = {law.name: law for law in (THINNING, INARCH)}
