import asyncio

import pytest

from optoloop import timer


@pytest.mark.parametrize("portable", [False, True])
def test_deadlines_come_in_order_and_never_early(portable):
    async def scenario():
        alarms, began, woken = timer.Timer(portable=portable), timer.now(), []

        async def sleeper(delay_s):
            await alarms.at(began + delay_s)
            assert timer.now() >= began + delay_s
            woken.append(delay_s)

        alarms.at(began + 0.001).cancel()
        far = alarms.at(began + 3600)
        await asyncio.wait_for(asyncio.gather(*map(sleeper, (0.03, -1.0, 0.0105, 0.01, 0.05))), 30)
        assert not far.done()
        alarms.close()
        return woken

    assert asyncio.run(scenario()) == [-1.0, 0.01, 0.0105, 0.03, 0.05]
