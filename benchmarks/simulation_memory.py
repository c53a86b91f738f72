"""The year of a grid with 5,479 buses, validated within 4 GB."""

import time
import warnings

import simbench as sb
from common import at_most, peak_gb

import pp_droopcert as dc

CODE = "1-MVLV-rural-all-0-sw"

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    study = dc.Study.from_net(sb.get_simbench_net(CODE), head_pu=(0.96, 1.04), envelope="box")
    certificate = dc.certify(study)
    print(f"{CODE}: {len(study.buses):,} buses; {peak_gb():.2f} GB to load and certify")
    start = time.perf_counter()
    check = dc.validate(certificate)
    print(f"{check}\nValidated in {time.perf_counter() - start:.1f} s")
    at_most("reasons why the validation fails", len(check.failures), 0)
    at_most("peak memory of the whole process, GB", peak_gb(), 4)
