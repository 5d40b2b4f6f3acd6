"""What the paper's two open ideas are worth, in row operations for each symbol over GF(2).

    python benchmarks/codec_ideas.py

A model of the paper's decoder, on vectors alone, runs with each idea on the same packets as the kernel. It is
spared the dependent packets, which the kernel pays nothing for either. Counts do not depend on the machine.
"""

import statistics

import pncd
from pncd.cli.tables import columns

RUNS = 5
VARIANTS = {
    "the paper's decoder": (False, None),
    "keep the narrower row": (True, None),
    "narrower, and substitute back unless a row widens": (True, "narrow"),
    "narrower, and always substitute back": (True, "always"),
}


class Model:
    """Bit i of a row belongs to column (pivot + i) mod g."""

    def __init__(self, g: int, keep_narrower: bool, early: str | None) -> None:
        self.g, self.keep_narrower, self.early = g, keep_narrower, early
        self.rows: dict[int, int] = {}
        self.stuck: list[tuple[int, int]] = []  # went round and round, and wait for final decoding
        self.operations = 0

    def fold(self, bits: int) -> int:
        return bits & (1 << self.g) - 1 ^ bits >> self.g

    def add(self, pivot: int, row: int) -> None:
        for _ in range(3 * self.g):
            if pivot not in self.rows:
                self.rows[pivot] = row
                if self.early:
                    self.substitute_back(pivot)
                return
            held = self.rows[pivot]
            if self.keep_narrower and row.bit_length() < held.bit_length():
                self.rows[pivot] = row
            row ^= held
            self.operations += 1
            zeros = (row & -row).bit_length() - 1
            pivot, row = (pivot + zeros) % self.g, row >> zeros
        self.stuck.append((pivot, row))

    def substitute_back(self, new: int) -> None:
        for distance in range(1, self.g):
            if not self.rows[new] >> distance:
                break
            self.substitute(new, distance)
        for pivot in self.rows:
            if pivot != new:
                self.substitute(pivot, (new - pivot) % self.g)

    def substitute(self, pivot: int, distance: int) -> None:
        row = self.rows[pivot]
        if row >> distance & 1 and (other := self.rows.get((pivot + distance) % self.g)):
            other <<= distance
            if self.early == "always":
                other = self.fold(other)
            if not other & 1 and (self.early == "always" or other.bit_length() <= row.bit_length()):
                self.rows[pivot] ^= other
                self.operations += 1

    def finish(self) -> int:
        """Forward through the rows that wrap, then backward. Returns the operations."""
        operations, echelon = 0, {}
        rows = sorted([*self.rows.items(), *self.stuck], key=lambda item: item[0] + item[1].bit_length() > self.g)
        for pivot, row in rows:
            vector = self.fold(row << pivot)
            while (lead := vector & -vector) in echelon:
                vector ^= echelon[lead]
                operations += 1
            echelon[lead] = vector
        assert len(echelon) == self.g and 0 not in echelon
        return operations + sum(vector.bit_count() - 1 for vector in echelon.values())


def one_generation(g: int, width: int, seed: int) -> dict[str, tuple[float, float]]:
    code = pncd.Code(g, width, 2, 1)
    encoder, decoder = pncd.Encoder(code, bytes(g), seed=seed), pncd.Decoder(code)
    models = {name: Model(g, *ideas) for name, ideas in VARIANTS.items()}
    while not decoder.complete:
        if decoder.add(packet := encoder.encode(1)[0]):
            pivot, row = int.from_bytes(packet[:3]) >> 12, int.from_bytes(packet[3:-1], "little") << 1 | 1
            for model in models.values():
                model.add(pivot, row)
    decoder.data()
    counts = {name: (model.operations / g, model.finish() / g) for name, model in models.items()}
    return counts | {"the kernel": (0, decoder.stats.row_operations / g)}


def main() -> None:
    for g, width in [(512, 48), (2048, 96)]:
        runs = [one_generation(g, width, seed) for seed in range(RUNS)]
        table = [[f"g={g}, w={width}", "on arrival", "at full rank", "in all"]]
        for name in runs[0]:
            early, late = (statistics.mean(run[name][phase] for run in runs) for phase in (0, 1))
            table.append([name, f"{early:.1f}", f"{late:.1f}", f"{early + late:.1f}"])
        print("\n".join(columns(table, right=[1, 2, 3])), end="\n\n")


if __name__ == "__main__":
    main()
