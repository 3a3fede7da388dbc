from tests.selftest import selftest_of

test_trial = selftest_of("devicenet")
