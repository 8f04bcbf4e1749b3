"""scikit-learn's common checks, on one of its estimators and on ours."""

from sklearn.utils.estimator_checks import check_estimator, estimator_checks_generator


def checks_passed_only_by(theirs, ours):
    """Theirs runs only those that ours has not passed."""
    ran = check_estimator(ours, on_fail=None)
    passed = {check["check_name"] for check in ran} - {c["check_name"] for c in ran if c["status"] != "passed"}
    assert len(passed) > 30
    others, failed = set(), set()
    for estimator, check in estimator_checks_generator(theirs):
        if (name := check.func.__name__) not in passed:
            others.add(name)
            try:
                check(estimator)
            except Exception:
                failed.add(name)
    return others - failed
