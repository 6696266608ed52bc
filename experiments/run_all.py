"""Reproduce all five papers: python experiments/run_all.py [--quick] [--out FOLDER]."""

import alkaff2022
import alkhabyah2023
import bouguettoucha2025
import mokni2023
import mokni2024
from ledger import run

if __name__ == "__main__":
    papers = mokni2023, alkhabyah2023, alkaff2022, mokni2024, bouguettoucha2025
    run({paper.__name__: paper.reproduce for paper in papers})
