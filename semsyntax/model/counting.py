"""The counting rule: how many statistics a table is fitted to."""

from semsyntax.model.table import Block, Table


def carries_mean(table: Table, block: Block, name: str) -> bool:
    """A variable at both levels has its intercept and thresholds at the between level."""
    return block.level == table.levels or name not in table.block(block.group, 2).observed


def has_intercept(table: Table, block: Block, name: str) -> bool:
    """A between covariate that is a within outcome has an intercept there, and not the sample's mean, as soon
    as a within-only variable can add to that mean."""
    if block.level == 1 or name not in (within := table.block(block.group, 1)).outcomes:
        return False
    return any(carries_mean(table, within, other) for other in within.observed)


def carries_scale(table: Table, block: Block, name: str) -> bool:
    """An ordinal variable at both levels has its scale set at the within level."""
    return block.level == 1 or name not in table.block(block.group, 1).observed


def count_statistics(table: Table) -> int:
    """The moments, slopes and thresholds that the model must explain, without fixed covariates' own."""
    count = 0
    for block in table.blocks:
        modelled = block.outcomes if table.fixed_x else block.observed
        given = len(block.observed) - len(modelled)
        count += len(modelled) * (len(modelled) + 1) // 2 + len(modelled) * given
        count += sum(has_intercept(table, block, name) for name in block.observed[len(modelled) :])
        for name in modelled:
            categories = table.categories.get(name)
            if table.means and carries_mean(table, block, name):
                count += len(categories) - 1 if categories else 1
            if categories and carries_scale(table, block, name):
                count -= 1
    return count
