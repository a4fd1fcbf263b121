from cfswarm.control.estimation.tuning import EstimatorTuning, KalmanTuning
from cfswarm.core.tuning import packed


def test_records_of_one_kind_share_a_dtype_so_that_numba_need_not_compare_them():
    usual, other = packed(EstimatorTuning()), packed(EstimatorTuning(kalman=KalmanTuning(0.002)))
    assert usual.dtype is other.dtype
    assert (usual[0]["kalman"]["least_noise"], other[0]["kalman"]["least_noise"]) == (0.001, 0.002)
