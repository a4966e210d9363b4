"""Which rows are of one station, where the files give no identifier."""

import pytest
from made_up import lines, write

from xfpl.core.errors import XfplWarning
from xfpl.readers.open_observations import open_observations


def read_sites(folder, files):
    for name, (above, year) in files.items():
        write(folder, name, f"{above}\ndate,tmin,tmax\n{year}-01-01,1,{year - 2000}\n")
    return open_observations(folder / "*", units="degC")


def test_namesakes_in_one_table_are_told_apart(read):
    rows = ["Vik,6.5,61.1,2020-01-01,1,2", "Vik,12.2,65.3,2020-01-02,3,4", "Nes,1,2,2020-01-02,5,6"]
    with pytest.warns(XfplWarning, match="share a name.*: Vik$"):
        found = read(lines("name,lon,lat,date,tmin,tmax", *rows))
    assert found["station"].values.tolist() == ["Nes", "Vik (12.20 65.30)", "Vik (6.50 61.10)"]
    assert found["tasmin"].max("time").values.tolist() == [5, 3, 1]
    with pytest.warns(XfplWarning, match="positions far apart.*: Vik$"):
        assert read(lines("station,lon,lat,date,tmin,tmax", *rows)).sizes["station"] == 2


def test_namesakes_in_two_files_are_told_apart(tmp_path):
    files = {
        name: (f"Station: Vik\nLat: {lat} Lon: 6", 2020) for name, lat in [("a", 61), ("b", 65)]
    }
    with pytest.warns(XfplWarning, match="share a name"):
        assert read_sites(tmp_path, files)["lat"].values.tolist() == [61, 65]


@pytest.mark.parametrize("other", ["6.5,61", "6,61.5", "6.11,61", "6,60.89"])
def test_namesakes_a_little_over_a_tenth_of_a_degree_apart_are_two(read, other):
    rows = ["Vik,6,61,2020-01-01,1,2", f"Vik,{other},2020-01-02,3,4"]
    with pytest.warns(XfplWarning, match="share a name"):
        assert read(lines("name,lon,lat,date,tmin,tmax", *rows)).sizes["station"] == 2


def test_stations_in_any_order_keep_their_own_places(read):
    rows = ["Vik,6,61,2020-01-01,1,2", "Alv,7,62,2020-01-01,3,4", "Nes,8,63,2020-01-01,5,6"]
    found = read(lines("station,lon,lat,date,tmin,tmax", *rows))
    assert found["lon"].to_series().to_dict() == {"Alv": 7, "Nes": 8, "Vik": 6}


def test_a_station_that_moved_a_little_stays_one(tmp_path):
    above = "Station: Vik\nLat: 61.0{} Lon: 6"
    found = read_sites(tmp_path, {"a": (above.format(1), 2020), "b": (above.format(5), 2021)})
    assert found["lat"].values.tolist() == [61.05]


def test_periods_at_one_position_are_one_station(tmp_path):
    files = {"first": ("Lat: 61 Lon: 6", 2020), "second": ("Lat: 61 Lon: 6", 2021)}
    with pytest.warns(XfplWarning, match="joined to the station first.*: second"):
        assert read_sites(tmp_path, files)["tasmax"].dropna("time").values.tolist() == [[20, 21]]


def test_the_same_days_at_one_position_are_two_stations(tmp_path):
    files = {"hut": ("Lat: 61 Lon: 6", 2020), "mast": ("Lat: 61 Lon: 6", 2020)}
    assert read_sites(tmp_path, files)["station"].values.tolist() == ["hut", "mast"]


@pytest.mark.parametrize("name", ["vik-0101{0}-1231{0}.csv", "vik_{0}-01-01_{0}-12-31.csv"])
def test_dates_in_a_file_name_are_no_part_of_the_station(tmp_path, name):
    found = read_sites(tmp_path, {name.format(year): ("", year) for year in (2020, 2021)})
    assert found["station"].values.tolist() == ["vik"]


def test_a_list_of_other_stations_is_named(tmp_path):
    write(tmp_path, "sites", "station,lon,lat\nNes,1,2\n")
    with pytest.warns(XfplWarning, match="none of these stations: sites"):
        read_sites(tmp_path, {"vik": ("", 2020)})


@pytest.mark.parametrize("heading", ["station", "name"])
@pytest.mark.parametrize("other", ["OSLO NORD", "oslo  nord", "Oslo Nord.", "Ｏslo Nord"])
def test_letter_case_and_spacing_make_no_other_station(read, heading, other):
    rows = (
        f"{other if day < 3 else 'Oslo Nord'},2020-01-0{day},1,{day}.5,10,59" for day in range(1, 8)
    )
    found = read(lines(f"{heading},date,tmin,tmax,lon,lat", *rows))
    assert found["station"].values.tolist() == ["Oslo Nord"]
    assert (found["tasmax"].count(), found["lat"].item()) == (7, 59)


def test_wide_tables_and_a_list_may_each_have_their_own_case(tmp_path):
    write(tmp_path, "tmin.csv", "date,OSLO,Vik\n2020-01-01,1,2\n")
    write(tmp_path, "tmax.csv", "date,Oslo,Vik\n2020-01-01,5,8\n")
    write(tmp_path, "sites.csv", "station,name,lon,lat\n1,oslo,10,59\n2,VIK,6,61\n")
    found = open_observations(tmp_path / "*", units="degC")
    assert (found["tasmax"] - found["tasmin"]).values.tolist() == [[4], [6]]
    assert found["lat"].values.tolist() == [59, 61]


@pytest.mark.parametrize("second", ["A,2020-01-01,2,6,10,59", "A,2020-01-02,1,5,20,69"])
def test_other_values_or_another_place_keep_two_spellings_apart(read, second):
    with pytest.warns(XfplWarning, match="spelled alike: A, a"):
        found = read(lines("station,date,tmin,tmax,lon,lat", "a,2020-01-01,1,5,10,59", second))
    assert found.sizes["station"] == 2
