"""Gathering a program's elementwise steps into few loops."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from typing import cast

from scipy.cluster.hierarchy import DisjointSet

from bayes_engine.inference.compiler.program import COMPUTED, Loop, Program, Step


def scheduled(program: Program) -> Program:
    """Steps of one shape share a loop unless one needs the whole result of the other, as a sum of it does."""
    steps = _with_weighted_sums(program, cast("Sequence[Step]", program.stages))
    looped = {
        step.outputs[0] for step in steps if step.kind == "elementwise" and program.tensors[step.outputs[0]].moves
    }
    rounds = _rounds(program, steps, looped)
    shapes = _same_shapes(program, steps)
    alone: dict[int, list[Step]] = defaultdict(list)
    together: dict[int, dict[Hashable, list[Step]]] = defaultdict(lambda: defaultdict(list))
    for step in steps:
        output = step.outputs[0]
        if output in looped:
            shape = None if program.tensors[output].is_one_number else shapes[output]
            together[rounds[output]][shape, program.tensors[output].pattern].append(step)
        else:
            alone[rounds[output]].append(step)
    stages: list[Step | Loop] = []
    for number in sorted({*alone, *together}):
        stages += alone[number]
        stages += [_loop(program, group, steps) for group in together[number].values()]
    return program._replace(stages=tuple(stages))


def _with_weighted_sums(program: Program, steps: Sequence[Step]) -> list[Step]:
    """A product of one moving tensor with data, which is then only summed, is never stored."""
    uses = Counter([*program.results, *(tensor for step in steps for tensor in step.operands)])
    products = {step.outputs[0]: step for step in steps if step.kind == "elementwise" and step.setting == "Mul"}
    changed = {step.outputs: step for step in steps}
    for step in steps:
        if step.kind == "sum" and (product := products.get(step.operands[0])) and uses[step.operands[0]] == 1:
            moving = tuple(tensor for tensor in product.operands if program.tensors[tensor].moves)
            if len(moving) == 1:
                weights = tuple(tensor for tensor in product.operands if tensor not in moving)
                changed[step.outputs] = step._replace(operands=moving, indices=weights)
                del changed[product.outputs]
    return list(changed.values())


def _rounds(program: Program, steps: Sequence[Step], looped: set[int]) -> dict[int, int]:
    """For each tensor, how many loops must have ended, one after another, before it can be had."""
    rounds: dict[int, int] = defaultdict(int)
    for step in steps:
        output = step.outputs[0]
        waits = []
        for tensor in (*step.operands, *step.indices):
            beside = output in looped and program.tensors[tensor].pattern == program.tensors[output].pattern
            waits.append(rounds[tensor] + (tensor in looped and not beside))
        rounds.update(dict.fromkeys(step.outputs, max(waits, default=0)))
    return rounds


def _same_shapes(program: Program, steps: Sequence[Step]) -> DisjointSet:
    """PyTensor broadcasts only axes that are known to have length 1, so operands of one pattern share a shape."""
    shapes = DisjointSet(range(len(program.tensors)))
    for step in steps:
        if step.kind == "elementwise":
            for operand in step.operands:
                if program.tensors[operand].pattern == program.tensors[step.outputs[0]].pattern:
                    shapes.merge(operand, step.outputs[0])
    return shapes


def _loop(program: Program, group: list[Step], steps: Sequence[Step]) -> Loop:
    made = [step.outputs[0] for step in group]
    reads = tuple(dict.fromkeys(operand for step in group for operand in step.operands if operand not in made))
    wanted = {*program.results, *(tensor for step in steps if step.outputs[0] not in made for tensor in step.operands)}
    stored = {*program.free.values(), *(tensor for step in steps if step.kind in COMPUTED for tensor in step.outputs)}
    pattern = program.tensors[made[0]].pattern
    in_order = frozenset(tensor for tensor in reads if tensor in stored and program.tensors[tensor].pattern == pattern)
    return Loop(tuple(group), reads, in_order, tuple(tensor for tensor in made if tensor in wanted))
