"""GeoTIFFs in and out."""

import sys
import warnings
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from libpysal.weights import lat2W
from rasterio.control import GroundControlPoint
from rasterio.enums import ColorInterp
from rasterio.transform import Affine, xy

from spregimes import SpatialRegimes
from spregimes._io.raster import Raster
from spregimes._io.reading import Source, read_table

pytestmark = [
    pytest.mark.filterwarnings("ignore::spregimes._io.notes.Note"),
    pytest.mark.usefixtures("folder"),
]

ROW, COLUMN = np.mgrid[:12, :16]
EAST = (COLUMN >= 10).astype(int)
RAIN, NOISE = np.random.default_rng(0).uniform(1, 4, (2, 12, 16)).round(2)
NDVI = np.where(EAST, -3, 3) * RAIN + 0.02 * NOISE
NORTH_UP = Affine(30, 0, 500_000, 0, -30, 3_700_000)
MODEL = "-y ndvi -x rain -p 2"


def save(name="in.tif", bands=None, then=lambda _: None, **profile):
    bands = bands or {"ndvi": NDVI, "rain": RAIN}
    defaults = {"dtype": "float64", "crs": "EPSG:32616", "transform": NORTH_UP}
    stack = np.array(list(bands.values()))
    with (
        warnings.catch_warnings(action="ignore"),
        rasterio.open(
            name, "w", "GTiff", 16, 12, len(stack), **defaults | profile
        ) as f,
    ):
        then(f)
        f.write(stack.astype(f.dtypes[0]))
        f.descriptions = [each.strip("_") or None for each in bands]
    return name


def bands_of(name="out.tif"):
    with warnings.catch_warnings(action="ignore"), rasterio.open(name) as file:
        return dict(zip(file.descriptions, file.read(masked=True), strict=True))


def cells(name="in.tif", wanted=("ndvi", "rain")):
    table = read_table(Source(Path(name), wanted))
    return table.frame, table.raster.spread(True, False, bool)


@pytest.mark.parametrize("command", ["fit", "find"])
def test_regimes_and_coefficients_lie_on_the_inputs_grid(run, command):
    gap = (ROW < 3) & (COLUMN < 4)
    save(bands={"ndvi": NDVI, "rain": np.where(gap, -9999, RAIN)}, nodata=-9999)
    result = run(f"{command} in.tif {MODEL} -o out.tif --coefficients --plot map.png")
    assert (result.status, result.err) == (0, "")
    bands = bands_of()
    assert list(bands) == ["regime", "coef_CONSTANT", "coef_rain", "fitted", "residual"]
    assert all((band.mask == gap).all() for band in bands.values())
    assert (bands["regime"] == EAST).all()
    assert abs(bands["coef_rain"] - np.where(EAST, -3, 3)).max() < 0.02
    assert abs(bands["fitted"] + bands["residual"] - NDVI).max() < 1e-9
    with rasterio.open("out.tif") as file:
        assert (file.transform, file.crs.to_epsg()) == (NORTH_UP, 32616)
    assert Path("map.png").stat().st_size > 1000


GRIDS = {
    "degrees": {"crs": "EPSG:4326", "transform": Affine(0.5, 0, 176, 0, -0.5, 60)},
    "rotated": {"transform": Affine(24, 18, 500_000, 18, -24, 3_700_000)},
    "south up": {"transform": Affine(30, 0, 500_000, 0, 50, 3_700_000)},
    "sinusoidal": {"crs": "+proj=sinu +R=6371007.181"},
    "equal earth": {"crs": "+proj=eqearth +lon_0=10 +datum=WGS84"},
    "none": {"crs": None, "transform": None},
}


@pytest.mark.parametrize("grid", GRIDS)
def test_any_grid_is_kept_and_traced(run, grid):
    save(**GRIDS[grid])
    for name in ("out.tif", "out.parquet"):
        assert run(f"fit in.tif {MODEL} -o {name}").status == 0
    with (
        warnings.catch_warnings(action="ignore"),
        rasterio.open("in.tif") as old,
        rasterio.open("out.tif") as new,
    ):
        assert (new.transform, new.crs, new.nodata) == (old.transform, old.crs, -1)
        assert (new.read(1) == EAST).all()
    centres = shapely.points(*xy(old.transform, ROW.ravel(), COLUMN.ravel()))
    own = read_table(Source(Path("in.tif"), ["rain"])).geometry
    assert own.geom_equals_exact(gpd.GeoSeries(centres, crs=own.crs), 1e-6).all()
    regimes = gpd.read_parquet("out.parquet")
    assert regimes[["regime", "cells"]].values.tolist() == [[0, 120], [1, 72]]
    assert (shapely.contains(regimes.geometry[1], centres) == EAST.ravel()).all()


def test_ground_control_points_are_kept(run):
    corners = [(0, 0, 5, 9), (0, 16, 6, 9), (12, 0, 5, 8)]
    points = [GroundControlPoint(*each) for each in corners]
    save(gcps=points, crs="EPSG:4326", transform=None)
    assert "no geotransform" in run(f"fit in.tif {MODEL} -o out.tif").err
    with rasterio.open("out.tif") as file:
        assert [(p.row, p.col, p.x, p.y) for p in file.gcps[0]] == corners


@pytest.mark.parametrize("suffix", ["geojson", "shp", "gpkg", "csv"])
def test_a_polygon_for_each_regime(run, suffix):
    assert run(f"fit {save()} {MODEL} -o out.{suffix} --coefficients").status == 0
    name = f"out.{suffix}"
    regimes = pd.read_csv(name) if suffix == "csv" else gpd.read_file(name, layer=0)
    assert regimes["coef_rain"].tolist() == pytest.approx([3, -3], abs=0.02)
    shapes = shapely.from_wkt(regimes["geometry"].map(str))
    assert shapely.area(shapes).tolist() == [120 * 900, 72 * 900]


def test_scale_offset_and_codes(run):
    def scale(file):
        file.scales, file.offsets = (0.001, 0.01), (0, 1)

    stored = np.where(ROW == 0, -999, (100 * (RAIN - 1)).round())
    save(bands={"ndvi": 1000 * NDVI, "rain": stored}, dtype="int16", then=scale)
    np.testing.assert_allclose(cells()[0]["rain"][16:], RAIN[1:].ravel())
    assert run(f"fit in.tif {MODEL} -o out.tif --missing-code -999").status == 0
    assert (bands_of()["regime"].filled(-1) == np.where(ROW == 0, -1, EAST)).all()


@pytest.mark.parametrize("is_internal", [True, False])
def test_a_mask_nodata_and_nan_all_count_in_the_bands_that_are_used(is_internal):
    bands = {
        "ndvi": np.where(ROW == 1, np.nan, NDVI),
        "rain": np.where(ROW == 2, -999.9, RAIN),
        "unused": np.full(ROW.shape, -999.9),
    }
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=is_internal):
        save(
            "in.tif",
            bands,
            lambda f: f.write_mask(ROW > 0),
            dtype="float32",
            nodata=-999.9,
        )
    with zipfile.ZipFile("in.zip", "w") as archive:
        for part in Path().glob("in.tif*"):
            archive.write(part, f"maps/{part}")
    for name in ("in.tif", "in.zip"):
        assert (cells(name)[1] == (ROW > 2)).all()


def test_each_band_may_have_its_own_nodata():
    save(bands={"ndvi": ROW, "rain": COLUMN})
    entries = (
        f'<PAMRasterBand band="{n}"><NoDataValue>{n}</NoDataValue></PAMRasterBand>'
        for n in (1, 2)
    )
    Path("in.tif.aux.xml").write_text(f"<PAMDataset>{''.join(entries)}</PAMDataset>")
    assert (cells()[1] == ((ROW != 1) & (COLUMN != 2))).all()


def test_an_alpha_band_hides_cells_unless_it_is_modelled():
    def mark(file):
        file.colorinterp = [ColorInterp.gray, ColorInterp.undefined, ColorInterp.alpha]

    save(bands={"ndvi": NDVI, "rain": RAIN, "_": ROW}, then=mark)
    assert (cells()[1] == (ROW > 0)).all()
    save(bands={"ndvi": COLUMN, "rain": RAIN, "blue": RAIN, "nir": ROW}, dtype="uint8")
    assert (cells()[1] == (ROW > 0)).all()
    assert cells(wanted=["ndvi", "nir"])[1].all()


def test_bands_by_description_or_number(run):
    save(bands={"NDVI": NDVI, "rain": RAIN, "rain_": NOISE, "_": ROW, "band1": COLUMN})
    frame = cells(wanted=["ndvi", "Band3", "band4", "band1"])[0]
    assert frame.iloc[17].to_dict() == {
        "NDVI": NDVI[1, 1],
        "band3": NOISE[1, 1],
        "band4": 1,
        "band1": 1,
    }
    assert "name one of 'band2', 'band3'" in run(f"fit in.tif {MODEL}").err
    assert "did you mean 'NDVI'" in run("fit in.tif -y ndv -x band2").err
    assert "are one band" in run("fit in.tif -y band5 -x band1").err


@pytest.mark.parametrize(("islands", "label"), [("attach", 1), ("drop", -1)])
def test_pieces_follow_islands(run, islands, label):
    save(bands={"ndvi": np.where(COLUMN == 14, np.nan, NDVI), "rain": RAIN})
    assert "cell (row 0, column 15)" in run(f"fit in.tif {MODEL} --islands raise").err
    assert run(f"fit in.tif {MODEL} --islands {islands} -o out.tif").status == 0
    assert set(bands_of()["regime"].filled(-1)[:, 15]) == {label}


def test_a_band_of_classes(run):
    cover = np.array([11, 5, 42])[(ROW + COLUMN) % 3]
    save(bands={"ndvi": NDVI + (cover == 11), "rain": RAIN, "cover": cover})
    line = f"find in.tif {MODEL} -x cover --coefficients -o out.tif --overwrite"
    assert "add --category 'cover'" in run(line).err
    result = run(f"{line} --category cover --predict in.tif --predictions new.tif")
    assert result.status == 0, result.err
    effects = [band for name, band in bands_of().items() if "cover" in name]
    assert [band.mean() for band in effects] == pytest.approx([1, 0], abs=0.02)
    assert abs(bands_of("new.tif")["prediction"] - NDVI - (cover == 11)).max() < 0.1


def test_predictions_between_rasters_and_points(run):
    save()
    save("new.tif", {"rain": np.where(ROW == 5, np.nan, RAIN + 1)})
    x, y = xy(NORTH_UP, ROW.ravel(), COLUMN.ravel())
    columns = {"ndvi": NDVI.ravel(), "rain": RAIN.ravel(), "x": x, "y": y}
    pd.DataFrame(columns).to_csv("t.csv")
    where = "--coords x y --crs EPSG:32616"
    assert run(f"find t.csv {MODEL} {where} --predict new.tif -o out.tif").status == 0
    bands = bands_of()
    assert list(bands) == ["prediction", "lower", "upper"]
    assert (bands["lower"].mask == (ROW == 5)).all()
    pd.DataFrame(columns | {"rain": RAIN.ravel() + 1}).to_csv("new.csv")
    assert run(f"find t.csv {MODEL} {where} --predict new.csv -o at.csv").status == 0
    at_points = pd.read_csv("at.csv")["prediction"].to_numpy().reshape(ROW.shape)
    assert abs(bands["prediction"] - at_points).max() < 1e-9
    line = f"find in.tif {MODEL} --predict t.csv --predict-coords x y -o out.csv"
    assert run(line).status == 0
    points = gpd.GeoDataFrame(columns, geometry=shapely.points(x, y))
    model = SpatialRegimes(points, lat2W(12, 16), "ndvi", "rain", 2, random_state=0)
    expected = model.solve().predict(points)
    np.testing.assert_allclose(pd.read_csv("out.csv")["prediction"], expected, 1e-6)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("in.tif --coords ndvi rain", "leave --coords out"),
        ("in.tif --place rain", "leave --place out"),
        ("in.tif --weights w.gal", "use --weights rook or queen"),
        ("in.tif --layer 1", "leave --layer out"),
        ("in.tif --crs EPSG:3857", "does not reproject"),
        ("in.tif --log ndvi", "cell (row 0, column 10)"),
        ("in.tif --category ndvi", "is not a regressor"),
        ("in.tif -o in.tif --overwrite", "is the input"),
        ("in.tif --plot in.tif --overwrite", "is the input"),
        ("in.tif -o a.tif --plot a.tif", "-o and --plot name the same file"),
        ("in.tif --predict in.tif -o a.gpkg", "need a .tif file"),
        ("in.tif --predict t.csv -o a.tif", "needs a raster as its input"),
        ("t.csv --coords ndvi rain -o a.tif", "needs a raster as its input"),
        ("cut.tif", "cannot read cut.tif as a GeoTIFF"),
        ("vrt.tif", "of another format"),
        ("empty.tif", "no cell of empty.tif has data"),
        ("huge.tif", "200,000 x 100,000 cells"),
    ],
)
def test_refusals(run, line, cause):
    Path("cut.tif").write_bytes(Path(save()).read_bytes()[:1500])
    Path("vrt.tif").write_text('<VRTDataset rasterXSize="1" rasterYSize="1"/>')
    Path("t.csv").write_text("ndvi,rain\n1,2\n")
    save("empty.tif", {"ndvi": NDVI, "rain": 0 * RAIN}, nodata=0)
    grid = {"transform": NORTH_UP, "sparse_ok": True, "blockysize": 1000}
    rasterio.open(
        "huge.tif", "w", "GTiff", 200_000, 100_000, 2, dtype="uint8", **grid
    ).close()
    result = run(f"find {line} {MODEL}")
    assert result.status == 1
    assert cause in result.err


def test_without_rasterio(run, monkeypatch):
    save()
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert "pip install 'spregimes[raster]'" in run(f"fit in.tif {MODEL}").err


def test_overwriting_removes_what_described_the_old_file(run):
    save("out.tif")
    Path("out.tif.aux.xml").write_text("<PAMDataset/>")
    assert "--overwrite" in run(f"fit {save('a!b#c?.TIF')} {MODEL} -o out.tif").err
    assert run(f"fit a!b#c?.TIF {MODEL} -o out.tif --overwrite").status == 0
    assert list(Path().glob("out*")) == [Path("out.tif")]


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    arrays(
        np.int32,
        array_shapes(min_dims=2, max_dims=2, min_side=2),
        elements=st.integers(-1, 2),
    ),
    st.booleans(),
)
def test_links_are_libpysals_and_outlines_cover_the_cells(band, corners):
    band[0, 0] = 2
    raster = Raster(band.shape, NORTH_UP, *np.nonzero(band >= 0))
    kept = band.ravel() >= 0
    expected = lat2W(*band.shape, rook=not corners).full()[0][kept][:, kept]
    assert (raster.links(corners, in_degrees=False).toarray() == expected).all()
    outlines = raster.outlines(band[band >= 0])
    assert shapely.is_valid(outlines).all()
    assert (shapely.area(outlines) == 900 * np.bincount(band[band >= 0])).all()


def test_a_raster_of_the_world_has_no_seam():
    world = Raster((2, 4), Affine(90, 0, -180, 0, -90, 90), *np.ones((2, 4)).nonzero())
    assert world.links(False, in_degrees=True).toarray()[0].nonzero()[0].tolist() == [
        1,
        3,
        4,
    ]
    assert world.links(False, in_degrees=False)[0, 3] == 0
