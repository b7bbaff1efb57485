"""Simulated GPU nodes, which NVIDIA's real binding reaches through nvml_stub.c."""

import struct
import subprocess
import zlib
from pathlib import Path

NOT_SUPPORTED, NO_PERMISSION, DRIVER_NOT_LOADED, TIMEOUT, GPU_IS_LOST = 3, 4, 9, 10, 15
VERSION_MISMATCH = 18

_WORD = struct.Struct("I")
_NODE_WORDS, _CARD_WORDS = 3, 13


def build_nvml(folder):
    """The library's path, or None without a compiler."""
    library = folder / "libnvidia-ml.so.1"
    source = Path(__file__).with_name("nvml_stub.c")
    command = ["cc", "-shared", "-fPIC", f"-Wl,-soname,{library.name}", source, "-o", library]
    try:
        subprocess.run(command, check=True)
    except FileNotFoundError:
        return None
    return library


class Word:
    """A field of the state file. It is read and written there at each use."""

    def __init__(self, place, scale=1):
        self._place, self._scale = place, scale

    def __get__(self, owner, _):
        (value,) = _WORD.unpack_from(owner.state.read_bytes(), self._offset(owner))
        return value if self._scale == 1 else value / self._scale

    def __set__(self, owner, value):
        with owner.state.open("r+b") as file:
            file.seek(self._offset(owner))
            file.write(_WORD.pack(round(value * self._scale)))

    def _offset(self, owner):
        return (owner.first_word + self._place) * _WORD.size


class Card:
    """It draws the least of `demand_w`, `limit_w` and `bmc_limit_w`, with no lag."""

    serial = Word(0)
    demand_w = Word(1, 1000)
    limit_w = Word(2, 1000)  # setting it is what an administrator does
    default_limit_w = Word(3, 1000)
    lowest_w = Word(4, 1000)
    highest_w = Word(5, 1000)
    bmc_limit_w = Word(6, 1000)  # 0 is none
    error = Word(7)  # NVML's code for every call
    power_error = Word(8)
    write_error = Word(9)
    ignores_writes = Word(10)
    step_w = Word(11, 1000)
    writes = Word(12)  # counts the attempts

    def __init__(self, state, index):
        self.state, self.first_word = state, _NODE_WORDS + index * _CARD_WORDS

    @property
    def uuid(self):
        return f"GPU-{self.serial:08x}-0000-0000-0000-000000000000"

    @property
    def draw_w(self):
        return min(self.demand_w, self.limit_w, self.bmc_limit_w or self.limit_w)


class GpuNode:
    """Up to 16 cards, one for each of `demands_w`. The range is an A100's unless it is given."""

    first_word = 0
    driver_error = Word(0)
    driver_loads = Word(1)
    count = Word(2)

    def __init__(self, library, folder, name, demands_w, lowest_w=100, highest_w=400):
        self.name, self.folder = name, folder / name
        self.folder.mkdir(parents=True)
        self.state = self.folder / "cards"
        self.config = self.folder / "edgectl.toml"
        self.directory = self.folder / "journal"
        self.env = {"LD_LIBRARY_PATH": str(library.parent), "NVML_STUB_STATE": str(self.state)}
        self.state.write_bytes(bytes((_NODE_WORDS + len(demands_w) * _CARD_WORDS) * _WORD.size))
        self.driver_loads, self.count = 1, len(demands_w)
        self.cards = [Card(self.state, index) for index in range(len(demands_w))]
        for index, card in enumerate(self.cards):
            card.serial = zlib.crc32(f"{name}/{index}".encode())
            card.demand_w = demands_w[index]
            card.lowest_w, card.step_w = lowest_w, 0.001
            card.limit_w = card.default_limit_w = card.highest_w = highest_w

    @property
    def limits_w(self):
        return [card.limit_w for card in self.cards]

    @property
    def power_kw(self):
        return sum(card.draw_w for card in self.cards) / 1000

    def reload_driver(self):
        self.driver_loads += 1
        for card in self.cards:
            card.limit_w = card.default_limit_w

    def configure(
        self, port, *, site="my-site", group="training", poll_seconds=0.1, mqtt="", tables=""
    ):
        """Writes the node's file. `mqtt` and `tables` are further lines of TOML."""
        self.config.write_text(
            f'[site]\nname = "{site}"\n'
            f'[mqtt]\nhost = "127.0.0.1"\nport = {port}\n{mqtt}\n'
            f'[gpu]\ngroup = "{group}"\nnode = "{self.name}"\npoll_seconds = {poll_seconds}\n'
            f'directory = "{self.directory}"\n{tables}\n'
        )

    def start(self, spawn, *flags, **env):
        """Starts its bridge with the `spawn` fixture."""
        return spawn("bridge", "gpu", "--config", self.config, *flags, env=self.env | env)
