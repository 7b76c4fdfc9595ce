"""Systems with no EPSG code: rotated poles, satellites' discs, other planets."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import rasterio
import shapely

from spregimes import KModels
from spregimes._data.graphs.geometry import flatten
from spregimes._io.raster import Raster
from spregimes._io.writing.degrees import to_degrees

ROTATED = "+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p=40 +lon_0=10 +R=6371229"
DISC = "+proj=geos +h=35785831 +lon_0=140.7 +ellps=WGS84"
SITE = 'LOCAL_CS["site",UNIT["metre",1]]'
MARS = "IAU_2015:49900"
MAPS = {
    "Fiji": ("+proj=laea +lon_0=179 +lat_0=-17", (-4e5, -3e5, 5e5, 3e5)),
    "north pole": ("+proj=stere +lat_0=90 +lon_0=-33", (-3e6, -3.3e6, 3.5e6, 3e6)),
    "pole at a corner": ("+proj=stere +lat_0=-90 +lon_0=7", (-3e6, -3e6, 3e6, 3e6)),
    "both poles": ("+proj=aeqd +lon_0=21 +R=6371000", (-1.2e7, -1.3e7, 1.2e7, 1.3e7)),
    "sinusoidal": ("+proj=sinu +R=6371007", (5e6, 3e6, 8e6, 6e6)),
    "disc": (DISC, (-5.5e6, -5.5e6, 5.5e6, 5.5e6)),
    "Mollweide": ("+proj=moll +lon_0=150", (-1.81e7, -9.1e6, 1.81e7, 9.1e6)),
    "Robinson": ("+proj=robin +lon_0=-20", (-1.71e7, -8.7e6, 1.71e7, 8.7e6)),
    "Equal Earth": ("+proj=eqearth +lon_0=11", (-1.73e7, -8.4e6, 1.73e7, 8.4e6)),
    "Hammer": ("+proj=hammer", (-1.81e7, -9.1e6, 1.81e7, 9.1e6)),
    "Mercator": ("+proj=merc +lon_0=160 +R=6371000", (-2e7, -9e6, 2e7, 9e6)),
    "rotated": (ROTATED, (-30, -25, 20, 60)),
    "0 to 360": ("+proj=longlat +R=6371229", (0, -90, 360, 90)),
}


def tiling(bounds):
    """Cut a box into a frame, and the halves of its hole."""
    west, south, east, north = bounds
    x, y = (west + east) / 2, (south + north) / 2
    across, up = (east - west) / 5, (north - south) / 5
    halves = shapely.box([x - across, x], y - up, [x, x + across], y + up)
    return [shapely.box(*bounds) - shapely.union_all(halves), *halves]


@pytest.mark.parametrize(("crs", "bounds"), MAPS.values(), ids=MAPS)
def test_places_stay_in_their_shapes_and_no_others(crs, bounds):
    shapes = gpd.GeoSeries(tiling(bounds), crs=crs)
    moved = to_degrees(shapes)
    assert moved.is_valid.all()
    assert (np.abs(moved.total_bounds) <= [180, 90, 180, 90]).all()
    rng = np.random.default_rng(0)
    anywhere = rng.uniform([-180, -90], [180, 90], (3000, 2))
    nearby = gpd.GeoSeries.from_xy(*rng.uniform(bounds[:2], bounds[2:], (3000, 2)).T)
    nearby = nearby.set_crs(crs).to_crs(4326).get_coordinates().to_numpy()
    lon, lat = np.vstack([anywhere, nearby[np.isfinite(nearby).all(axis=1)]]).T
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
    x = x % 360 if bounds[2] == 360 else x
    for before, after in zip(shapes, moved, strict=True):
        found = shapely.contains_xy(after, (lon + 180) % 360 - 180, lat)
        # The rim of a disc is followed by chords.
        assert np.mean(found != shapely.contains_xy(before, x, y)) < 2e-3


@pytest.mark.parametrize("start", range(8))
def test_a_hook_round_a_pole_keeps_its_area(start):
    corners = [(-1, -1), (4, -1), (4, 4), (-1, 4), (-1, 3), (3, 3), (3, 1), (-1, 1)]
    hook = shapely.Polygon(3e5 * np.roll(corners, start, axis=0))
    moved = to_degrees(gpd.GeoSeries([hook], crs="+proj=laea +lat_0=90 +lon_0=5"))
    area = moved.to_crs("+proj=cea").area[0]
    assert area == pytest.approx(hook.area, rel=1e-3)


def test_lines_are_cut_and_small_shapes_only_moved():
    line, plot = shapely.LineString([(-4e5, 0), (5e5, 9e4)]), shapely.box(0, 0, 9, 9)
    shapes = [line, None, plot, shapely.Point(3e5, 0, 7), shapely.Polygon()]
    shapes = gpd.GeoSeries(shapes, crs=MAPS["Fiji"][0])
    moved = to_degrees(shapes)
    assert moved[1:].to_wkb().equals(shapes[1:].to_crs(4326).to_wkb())
    assert len(moved[0].geoms) == 2
    length = pyproj.Geod(ellps="WGS84").geometry_length(moved[0])
    assert length == pytest.approx(line.length, rel=1e-3)


def write_stack(crs, west, north, step):
    rng = np.random.default_rng(0)
    rooms, noise = rng.normal(size=(2, 10, 10))
    price = np.where(np.arange(10) < 5, 9 + rooms, -rooms) + noise / 20
    grid = {"crs": crs, "transform": rasterio.Affine(step, 0, west, 0, -step, north)}
    size = {"width": 10, "height": 10, "count": 2, "dtype": "float64"}
    with rasterio.open("in.tif", "w", **grid, **size) as file:
        file.write(np.array([price, rooms]))
        file.descriptions = "price", "rooms"


def test_a_whole_disc_and_its_borders_are_written(run):
    write_stack(DISC, -5.5e6, 5.5e6, 1.1e6)
    done = run("find in.tif -y price -x rooms -p 2 -o o.geojson --borders b.geojson")
    assert not done.status, done.err
    # A geostationary satellite sees 81.3 degrees of arc.
    seen = gpd.read_file("o.geojson").segmentize(1).to_crs(6933).area.sum()
    assert seen == pytest.approx(5.1e14 * (1 - np.cos(np.radians(81.3))) / 2, rel=0.01)
    assert gpd.read_file("b.geojson").geometry[0].length == pytest.approx(
        2 * 81.3, rel=0.05
    )


@pytest.mark.parametrize("crs", [ROTATED, SITE, MARS, "IAU_2015:49901"])
@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "parquet", "tif"])
def test_a_system_is_kept_or_the_format_is_refused(run, crs, suffix):
    write_stack(crs, 3, 20, 0.5)
    done = run(f"fit in.tif -y price -x rooms -p 2 --n-init 1 -o out.{suffix}")
    if (suffix, crs == ROTATED) in (("shp", True), ("geojson", False)):
        assert f"cannot write out.{suffix}: its format cannot name" in done.err
        assert "write a .gpkg" in done.err
        return
    assert not done.status, done.err
    if suffix == "gpkg":
        saved = gpd.read_file("out.gpkg", layer="out")
        assert saved.total_bounds.tolist() == [3, 15, 8, 20]
        if crs == ROTATED:
            assert saved.crs.equals(crs, ignore_axis_order=True)


@pytest.mark.parametrize("crs", [ROTATED, MARS, "IAU_2015:30100"])
def test_the_local_plane_keeps_distances(crs):
    points = gpd.GeoSeries.from_xy([40, 41, 40], [10, 10, 11], crs=crs)
    plane, geod = flatten(points), points.crs.get_geod()
    expected = geod.inv([40, 40], [10, 10], [41, 40], [10, 11])[2]
    np.testing.assert_allclose(plane[1:].distance(plane[0]), expected, rtol=5e-3)


def test_gwr_s_distances_need_not_be_on_the_earth(run):
    write_stack(MARS, 3, 20, 0.5)
    done = run("fit in.tif -y price -x rooms -p 2 --method gwr-skater -o out.tif")
    assert not done.status, done.err


def test_longitudes_that_count_westwards_are_refused():
    with pytest.raises(ValueError, match="westwards"):
        flatten(gpd.GeoSeries.from_xy([140], [10], crs="IAU_2015:49901"))


def test_places_on_another_planet_are_not_predicted(tracts):
    model = KModels(tracts, None, "price", "rooms", 2, random_state=0).solve()
    with pytest.raises(ValueError, match="cannot be converted to the fitted"):
        model.predict(tracts.set_crs("IAU_2015:49910", allow_override=True))


@pytest.mark.parametrize(("width", "is_joined"), [(35, False), (36, True), (37, True)])
def test_a_world_is_joined_at_its_seam(width, is_joined):
    columns, grid = np.arange(width), rasterio.Affine(10, 0, -185, 0, -10, 5)
    links = Raster((1, width), grid, 0 * columns, columns).links(False, True)
    assert links[0, width - 1] == links[width - 1, 0] == is_joined


def test_a_layer_that_sqlite_cannot_name_is_refused(fit, tracts):
    for layer in ("roads", "Found"):
        tracts.to_file("found.gpkg", layer=layer)
    before = Path("found.gpkg").read_bytes()
    assert "has a layer 'Found'" in fit("in.gpkg -o found.gpkg --overwrite").err
    assert Path("found.gpkg").read_bytes() == before
    assert "choose another name" in fit("in.gpkg -o gpkg_found.gpkg").err
