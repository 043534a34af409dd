"""Histories as files."""


def write_history(path, histories):
    with path.open("w") as file:
        file.write("site,start,load_kwh,pv_kwh\n")
        for each in histories:
            energies = (power * each.timeline.step_hours for power in (each.load_kw, each.pv_kw))
            rows = zip(each.calendar.stamps(each.timeline.starts), *energies, strict=True)
            file.writelines(f"{each.site},{start},{load:.4f},{pv:.4f}\n" for start, load, pv in rows)
    return path
