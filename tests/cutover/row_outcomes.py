def row_outcomes(result, key="reasons"):
    """By name, the outcome and the codes of each subscription that the command considered."""
    return {
        row["id"].removeprefix("sub_"): " ".join((row["outcome"], *(reason["code"] for reason in row[key])))
        for row in result.json["subscriptions"]
    }
