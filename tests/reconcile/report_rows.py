def problems(result):
    """By name, the outcome and the codes of each subscription that is not a match."""
    return {
        name.removeprefix("sub_"): (row["outcome"], *(reason["code"] for reason in row["reasons"]))
        for name, row in result.rows.items()
        if row["outcome"] != "match" or row["reasons"]
    }


def warned(result):
    return {name.removeprefix("sub_") for name, row in result.rows.items() if row["warnings"]}


def told(result, name):
    return [(reason["expected"], reason["actual"]) for reason in result.rows[f"sub_{name}"]["reasons"]]
