"""What a settled certificate costs, in `runpp` calls on the same grid."""

import warnings

from common import at_most, peak_gb, runpp_seconds, seconds

import pp_droopcert as dc
from pp_droopcert._files.formats.nets import simbench_codes
from pp_droopcert._verbs.study import case_of

HEAD_PU = (0.96, 1.04)
LV_GRIDS = ("rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6")


def certified(net, envelope):
    return dc.certify(dc.Study.from_net(net, envelope=envelope, head_pu=HEAD_PU)).verdict


def main():
    warnings.simplefilter("ignore")
    for grid in LV_GRIDS:
        net = dc.read_net(code := f"1-LV-{grid}--2-sw")
        one = runpp_seconds(net)
        print(f"{code}: {len(net.bus)} buses, runpp {1e3 * one:.1f} ms")
        for envelope, target in (("box", 20), ("profile", 200)):
            study = dc.Study.from_net(net, envelope=envelope, head_pu=HEAD_PU)
            alone = seconds(lambda study=study: dc.certify(study).verdict)
            at_most(f"{code}, {envelope} certificate, runpp calls", alone / one, target)

    for code in simbench_codes("1-MV-*"):
        one = runpp_seconds(net := dc.read_net(code))
        studies = [dc.Study.from_net(net, **head) for head in ({}, {"head_pu": HEAD_PU})]
        for study in studies if case_of(studies[0]).grid.radial else ():
            alone = seconds(lambda study=study: dc.certify(study).verdict)
            at_most(f"{code}, year with the head at {study.head_pu}, runpp calls", alone / one, 10)

    net = dc.read_net(code := "1-MVLV-urban-all-0-sw")
    one = runpp_seconds(net)
    print(f"{code}: {len(net.bus)} buses, runpp {1e3 * one:.1f} ms")
    both = seconds(lambda: certified(net, "box"), repeats=1)
    at_most(f"{code}, study and box certificate, runpp calls", both / one, 1000)
    at_most("peak memory of this whole run, GB", peak_gb(), 4)
    year = seconds(lambda: certified(net, "profile"), repeats=1)
    print(f"      {code}, study and profile certificate: {year / one:.0f} runpp calls (no target)")


if __name__ == "__main__":
    main()
