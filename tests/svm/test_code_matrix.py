"""The sparse coding matrix, against the dense one that it stands for."""

import numpy as np

from asrkit.svm.problems import CodeMatrix, one_versus_one, one_versus_rest

DENSE = np.array([[1, -1, 0, 0], [-1, 0, 1, 1], [0, -1, -1, 1]], np.int8)


def sparse(matrix):
    return CodeMatrix.of_groups([(np.flatnonzero(row > 0), np.flatnonzero(row < 0)) for row in matrix], len(matrix.T))


def test_every_view_agrees_with_the_dense_matrix():
    codes = sparse(DENSE)
    assert codes.dense().tolist() == DENSE.tolist()
    assert codes[1].tolist() == DENSE[1].tolist()
    assert codes.take(np.array([2, 0])).dense().tolist() == DENSE[[2, 0]].tolist()
    assert [side.tolist() for side in codes.pairs] == [[0, 2, 3], [1, 0, 1]]
    assert [total.tolist() for total in codes.totals(np.array([1, 10, 100, 1000]))] == [[1, 1100, 1000], [10, 1, 110]]
    assert codes.uses.tolist() == [2, 2, 2, 2]


def test_the_schemes_leave_out_absent_classes():
    present = np.array([True, False, True, True])
    assert one_versus_one(present).dense().tolist() == [[1, 0, -1, 0], [1, 0, 0, -1], [0, 0, 1, -1]]
    assert one_versus_rest(present).dense().tolist() == [[1, 0, -1, -1], [-1, 0, 1, -1], [-1, 0, -1, 1]]


def test_a_machine_and_its_reverse_have_different_keys():
    keys = sparse(np.array([[1, -1], [-1, 1], [1, -1]])).keys()
    assert keys[0] == keys[2] != keys[1]
