from tests.selftest import selftest_of

test_trial = selftest_of("3964r", "rk512", "ascii")
