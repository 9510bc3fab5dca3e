"""The report, in a real browser."""

import os
import re
import shutil

import numpy as np
import pytest
from bag_drives import off_by, write_drive
from drives import predict, tracks_at

from traj_agg_ros.cli.main import main
from traj_agg_ros.colours import expert_colour
from traj_agg_ros.evaluation.scoring.split import STAGES

webdriver = pytest.importorskip("selenium.webdriver")
Keys = webdriver.Keys

MARKUP = '<img src=x onerror="document.title=1"><!--<script>'
EXPERTS = {MARKUP: off_by(3.0), "__proto__": off_by(0.25), "paths": off_by(1.0, sigma=None)}
QUIET = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking"
    " disable-component-update disable-sync window-size=1200,900"
)


def tracks(frame):
    ids = [2**63 + number for number in range(1, 9)]
    return tracks_at(frame, ids, centre=(604_000.0, 5_792_000.0), classes=np.arange(8) % 2 + 1)


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    binary, driver = (
        next(filter(None, map(shutil.which, names)), None),
        shutil.which("chromedriver"),
    )
    if not binary or not driver:
        pytest.skip("Chromium and chromedriver are not both on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in QUIET.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return write_drive(tmp_path_factory.mktemp("report") / "bag", EXPERTS, range(80), tracks)


@pytest.fixture(scope="module")
def incident(tmp_path_factory):
    """At 2 s, the only expert has agent 2 stand still. Agent 3's track ends at 2.9 s."""

    def expert(frame, seen):
        answer = predict(seen, 0.05, modes=2)
        answer.means[1::2, :, 1] += np.linspace(0, 60, 30)  # a second mode that runs far aside
        answer.probabilities[:] = [0.9, 0.1] * len(seen.ids)
        if frame == 20:
            answer.means[2] = 0
        return answer

    path = tmp_path_factory.mktemp("incident") / "bag"
    seen = lambda frame: tracks_at(frame, (1, 2, 4, 5, 6, 3)[: 5 + (frame < 30)])  # noqa: E731
    return write_drive(path, {"only": expert}, range(70), seen), "--preset", "weights_only"


@pytest.fixture
def phone(browser):
    size = {"width": 400, "height": 800, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    yield
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def edges(browser, element):
    return browser.execute_script("return arguments[0].getBoundingClientRect()", element)


@pytest.fixture
def report(browser, tmp_path):
    """Opens the report on some bags, and gives a function that finds its elements."""

    def report(*arguments):
        main(["evaluate", *map(str, arguments), "--report", str(tmp_path / "report.html")])
        browser.get((tmp_path / "report.html").as_uri())
        return lambda query: browser.find_elements("css selector", f"article:not([hidden]) {query}")

    yield report
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []


def test_it_has_the_verdict_the_table_and_every_chart_and_names_stay_text(browser, report, bag):
    find = report(bag)
    assert find("h1")[0].text.startswith("The aggregate is")
    names = [cell.text for cell in find(".models tbody th")]
    assert names == [*EXPERTS, "uniform", "hindsight", "aggregate"]
    rows = dict(row.text.splitlines() for row in find(".split tbody th"))
    assert rows["Reducing the modes"] == "That expert alone, with its modes reduced to at most 6."
    assert len(rows) == len(STAGES) + 5
    assert find(".lead")[0].text.startswith("Plus is good")
    assert find(".job")[0].text == "Judging: every run started cold, and learned alone."
    assert len(find(".gain")) == 12
    assert re.search(r"first mode by \d\.\d\d m, and lowered", find(".learned p")[0].text)
    factors = [cell.text for cell in find(".learned > div td:last-child")]
    assert [bool(re.fullmatch(r"×\d+\.\d\d", text)) for text in factors] == [True] * 3
    assert (find("img"), browser.title) == ([], f"Evaluation of {bag}")
    curves = {"weights": 3, "nll": 6, "min_ade_1": 6, "min_ade_6": 6, "min_fde_6": 6, "regret": 5}
    for chart, count in curves.items():
        paths = find(f"[data-chart={chart}] [data-model]")
        assert len(paths) == count
        assert all(path.rect["width"] > 100 for path in paths)


def test_an_expert_has_one_colour_throughout(report, bag):
    find = report(bag)
    paths = find("[data-model=__proto__]")
    colours = {path.get_attribute("stroke") or path.get_attribute("fill") for path in paths}
    assert len(paths) >= 6 + 8
    assert colours == {find(".models .key path")[1].get_attribute("stroke")} == {expert_colour(1)}


def test_the_curves_read_out_the_true_errors(browser, report, bag):
    find = report(bag)
    chart = find("[data-chart=min_ade_1]")[0]
    browser.execute_script("arguments[0].scrollIntoView()", chart)
    webdriver.ActionChains(browser).move_to_element(chart).perform()
    lines = find("[data-chart=min_ade_1] .tip")[0].text.splitlines()
    assert {f"3 {MARKUP}", "0.25 __proto__", "1 paths"} <= set(lines)


def test_the_scene_follows_the_slider_the_boxes_and_a_click(report, bag):
    find = report(bag)
    find("[type=range]")[0].send_keys(Keys.HOME)
    assert find("output")[0].text == "0.0 s"
    assert len({agent.rect["y"] for agent in find(".scene .agent")}) == 8
    find("[type=checkbox]")[2].click()
    assert find(".scene [data-model=paths]") == []
    find(f".agent[data-id='{2**63 + 1}']")[0].click()
    assert find(".caption")[0].text.startswith(f"car {2**63 + 1}: ")
    assert len(find(".scene [data-model=__proto__]")) == 1


def test_a_scene_keeps_near_paths_to_the_centimetre_and_far_ones_too(browser, report, tmp_path):
    def far(_, seen):
        answer = predict(seen, modes=1)
        answer.means[:, 3:, 1] = -5000
        return answer

    experts = {"far": far, "near": off_by(0.25, modes=2)}
    (script,) = report(write_drive(tmp_path / "bag", experts, range(50), tracks))("script")
    read = "return readScene(JSON.parse(arguments[0].textContent).scenes[0], 3).agents[0]"
    agent = browser.execute_script(read, script)
    (far_path,), (near, second), _ = agent["paths"]
    assert agent["truth"][-2:] == [3000, 0]
    assert (near[:3], second[-2:]) == ([50, 500, 25], [3000, 35])
    np.testing.assert_allclose(far_path[-2:], [3000, -500_000], atol=10)


def test_many_bags_have_an_overview_a_page_each_and_their_problems(browser, report, bag, tmp_path):
    whole = write_drive(tmp_path / "whole.mcap", frames=range(8)).read_bytes()
    (tmp_path / "cut.mcap").write_bytes(whole[: len(whole) // 2])
    find = report(bag, tmp_path / "cut.mcap", tmp_path / "absent", "--preset", "paper")
    assert "absent does not exist" in browser.find_element("css selector", ".warning").text
    find(".problems a")[1].click()
    assert find("h1")[0].text.startswith("Nothing could be scored")
    assert "switched off" in find(".learned p")[0].text
    assert {cell.text for cell in find(".learned > div td:last-child")} == {"–"}
    assert "is cut short" in find(".problems")[0].text
    browser.find_element("id", "bag").send_keys(Keys.UP)
    assert len(find("[data-chart=weights] [data-model]")) == 3


def test_a_worst_moment_opens_its_scene_with_the_agent_and_its_error(browser, report, incident):
    find = report(*incident)
    assert "Only one expert" in find("h1")[0].text
    (row,) = find("[data-worst=furthest_off] [data-agent]")
    assert row.text.split() == ["2.0", "s", "unknown", "2", "30.0"]
    row.click()
    assert find(".chosen")[0].get_attribute("data-id") == "2"
    assert (find("output")[0].text, find(".scene .error")[0].text) == ("2.0 s", "30.0 m")
    frame = edges(browser, find(".scene")[0])
    assert 0 <= frame["top"] < 300
    for path in find(".scene [data-model]"):
        own = edges(browser, path)
        assert frame["top"] < own["top"] <= own["bottom"] < frame["bottom"]
    # The standing prediction's dot is on its box, and is drawn after it.
    (dot,) = find(".chosen ~ [data-end=only]")
    box, dot = edges(browser, find(".chosen")[0]), edges(browser, dot)
    assert dot["left"] < (box["left"] + box["right"]) / 2 < dot["right"]

    find(".scene")[0].send_keys(Keys.ESCAPE, "p")
    assert len(find(".scene .ended")) == 1
    assert "3: Its track ends after 0.9 s. Error after 0.9 s: aggregate 0.1 m" in (
        find(".caption")[0].text
    )


def test_a_click_on_a_chart_or_a_row_of_the_overview_opens_the_scene(browser, report, incident):
    find = report(*incident)
    (mark,) = find("[data-chart=min_ade_1] .mark")
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", mark)
    webdriver.ActionChains(browser).move_to_element(mark).click().perform()
    assert find(".scene .error")[0].text == "30.0 m"

    find = report(incident[0], *incident, "--force")
    find("[data-agent]")[0].click()
    assert find(".scene .error")[0].text == "30.0 m"


def test_a_link_opens_the_moment_that_it_was_taken_at(browser, report, incident):
    def visit(link):
        browser.get("about:blank")
        browser.get(link)
        assert 0 <= edges(browser, find(".scene")[0])["top"] < 300
        return find("output")[0].text, [box.get_attribute("data-id") for box in find(".chosen")]

    find = report(incident[0], *incident, "--no-split")
    assert visit(find("[data-agent] a")[0].get_attribute("href")) == ("2.0 s", ["2"])
    find("[type=range]")[0].send_keys(Keys.HOME, Keys.RIGHT)
    find("[data-agents]")[0].send_keys("unknown 5")
    assert visit(find("[data-do=link]")[0].get_attribute("href")) == ("0.5 s", ["5"])
    browser.find_element("id", "bag").send_keys(Keys.DOWN)
    assert browser.current_url.endswith("#bag=2")


def test_the_page_is_not_drawn_again_under_the_readers_hand(browser, report, incident):
    find = report(*incident, "--no-split")
    (mark,) = find("[data-chart=min_ade_1] .mark")
    browser.execute_script("dispatchEvent(new Event('pageshow'))")  # which may come after `get`
    assert find("[data-chart=min_ade_1] .mark") == [mark]


def test_an_expert_has_one_number_and_each_class_its_winner_at_each_horizon(report, tmp_path):
    def fanned(_, seen):  # its likeliest mode is an outlier, which an order by error puts last
        answer = predict(seen, np.where(seen.labels == 1, 0.25, 2.0), modes=3)
        answer.means[::3, :, 1] += 0.5
        answer.probabilities[:] = [0.4, 0.3, 0.3] * len(seen.ids)
        return answer

    def drifting(_, seen):  # it strays by 0.8 m a second
        answer = predict(seen, modes=1)
        answer.means[..., 1] = 0.08 * np.arange(1, 31)
        return answer

    bag = write_drive(tmp_path / "bag", {"fanned": fanned, "drifting": drifting}, range(40), tracks)
    find = report(bag, "--set", "mode_order=expected_error")
    table = {row.text.split()[0]: row.text.split()[1:5] for row in find(".models tbody tr")}
    assert table["fanned"][2] == "1.625"
    best = find(".split tbody tr:first-child td")
    for column, card in enumerate(find(".gain")[:4]):
        value, name = best[2 * column].text, best[2 * column + 1].text
        assert table[name][column] == value
        assert re.search(rf"against {value}( m)?\n{name}\n", card.text)
    cells = [cell.text.split()[:2] for cell in find(".pair:not([hidden]) .winners td")]
    assert cells == [["fanned", "0.350"]] * 3 + [
        ["drifting", e] for e in ("0.440", "0.840", "1.240")
    ]


def test_a_partial_expert_is_not_called_enough_and_brakings_are_the_traffics(report, tmp_path):
    def braking(frame):  # agent 1 stops from 10 m/s at 5 m/s², from 2 s on
        seen, braked = tracks_at(frame, range(1, 17)), np.clip(frame / 10 - 2, 0, 2)
        seen.poses[0, 0] = min(frame, 20) + 10 * braked - 2.5 * braked**2
        return seen

    experts = {"some": lambda _, seen: predict(seen.select(seen.ids > 10), 0.1), "all": off_by(3.0)}
    bag = write_drive(tmp_path / "bag", experts, range(60), braking)
    find = report(bag, "--preset=weights_only", "--horizon=1")
    assert "enough" not in find("h1")[0].text
    assert "some answered only 38% of the agent-frames" in find("h1")[0].text
    assert find(".conflicts")[0].text.startswith("The traffic had 1 hard braking and 0 starts.")


def test_the_first_screen_has_the_problems_of_every_bag(browser, report, tmp_path):
    def stops(frame, seen):
        return None if frame else predict(seen, 9.0)

    experts = {"good": lambda frame, seen: predict(seen, 4.0 * (frame in (1, 30))), "stops": stops}
    whole = write_drive(tmp_path / "whole.mcap", experts, range(100), tracks).read_bytes()
    (tmp_path / "cut.mcap").write_bytes(whole[: len(whole) * 3 // 4])
    other = write_drive(tmp_path / "other", {"good": off_by(0.25)}, range(40), tracks)
    find = report(other, tmp_path / "cut.mcap", "--preset=weights_only", "--no-split")
    (alerts,) = find(".alerts")
    assert edges(browser, alerts)["bottom"] < 400
    assert re.match(r"\d+ problems in the input", alerts.text)
    assert "is cut short" in alerts.text
    assert "cut.mcap: the expert stops was silent for" in alerts.text
    assert "Left out of the comparison: stops" in find(".reasons")[0].text
    new, older = (
        [float(link.text.split()[0]) for link in find(f"[data-worst={kind}] th a")]
        for kind in ("new_tracks", "furthest_off")
    )
    assert max(new) < 1 <= min(older)

    find(".alerts a")[0].click()
    find("[data-do=problems]")[0].click()
    assert 0 <= edges(browser, find(".problems")[0])["top"] < 800
    assert "damaged_bag" in find(".problems")[0].text


def test_the_keyboard_picks_pans_and_reads_a_chart(report, incident):
    find = report(*incident)
    (scene,) = find(".scene")
    scene.send_keys("n")
    before = find(".chosen")[0].rect["x"]
    scene.send_keys(Keys.LEFT)
    assert find(".chosen")[0].rect["x"] == pytest.approx(before + 60, abs=1)
    scene.send_keys(Keys.ESCAPE)
    assert find(".chosen") == []
    (chart,) = find("[data-chart=weights]")
    chart.send_keys(Keys.HOME, Keys.RIGHT)
    assert find("[data-chart=weights] .tip")[0].text.splitlines() == ["0.1 s", "1 only"]
    chart.send_keys(Keys.ENTER)
    assert find("output")[0].text == "0.0 s"


def test_after_back_the_menus_and_the_figures_agree(browser, report, bag):
    find = report(bag, "--no-split")
    find("[data-choice=breakdown]")[0].send_keys(Keys.HOME)
    assert [pair.get_attribute("data-metric") for pair in find(".wins .pair:not([hidden])")] == [
        "nll"
    ]
    browser.get("about:blank")
    browser.back()
    (shown,) = find(".wins .pair:not([hidden])")
    chosen = find("[data-choice=breakdown]")[0].get_attribute("value")
    assert shown.get_attribute("data-metric") == chosen


def test_it_marks_the_best_expert_and_explains_several_settings_and_problems(report, tmp_path):
    def faulty(frame, seen):
        return predict(seen, np.nan if frame == 12 else 2.0)

    bag = write_drive(tmp_path / "bag", {"faulty": faulty, "good": off_by(0.25)}, range(45))
    find = report(bag, "--set", "max_modes=0", "--set", "max_modes=2", "--no-split")
    assert {th.text for th in find(".wins .pair:not([hidden]) tr:has(.leader) th")} == {"good"}
    assert [th.text for th in find(".planner .ours th")] == [
        f"aggregate (max_modes={count})" for count in (0, 2)
    ]
    assert "at 1.2 s" in find(".problems")[0].text
    find("summary")[0].click()
    assert "`" not in find(".learned")[0].text + find(".problems")[0].text
    assert find(".settings code")
    (row,) = (row.text for row in find(".settings tr") if row.text.startswith("horizon"))
    assert "seconds. 0 keeps" in row


def test_on_a_phone_100_agents_and_long_names_fit_and_a_tap_reads(browser, phone, report, tmp_path):
    def crowd(frame):  # the last agent crosses everyone's lane
        seen = tracks_at(frame, range(100))
        seen.poses[-1, 1] = 16 - frame / 5
        return seen

    experts = {"a_long_name" * 12: off_by(0.5), "short": off_by(3.0)}
    bag = write_drive(tmp_path / ("long" * 30), experts, range(36), crowd)
    find = report(bag)
    assert browser.execute_script("return document.documentElement.scrollWidth") == 400
    assert find("[type=range]")[0].rect["width"] > 300
    assert "of 100 agents" in find(".caption")[0].text
    assert len(find("[data-chart=conflicts] [data-dot]")) == 5
    browser.execute_script("arguments[0].scrollLeft = 999", find(".scroll:has(.models)")[0])
    name = edges(browser, find(".models tbody th")[0])
    assert 0 < name["left"] < name["right"] < 220

    (chart,) = find("[data-chart=weights]")
    browser.execute_script("arguments[0].scrollIntoView()", chart)
    for kind, points in (("touchStart", [{"x": 200, "y": 80}]), ("touchEnd", [])):
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    (tip,) = find("[data-chart=weights] .tip")
    assert "short" in tip.text
    assert 0 <= edges(browser, tip)["left"] < edges(browser, tip)["right"] <= 400
