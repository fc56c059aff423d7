import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import rodentspm
from rodentspm.images.grid import Grid
from rodentspm.spaces.template_set import load_template_set

LEFT_STRIATUM = np.array([-2.0, 0.5, -3.25])
NAME = "</script><img src=x onerror=alert(1)>$\\no{$"


@pytest.fixture(scope="session")
def planted(request, tmp_path_factory):
    """Whole brains, by default stored right to left. One group is 20% brighter in the left striatum."""
    folder = tmp_path_factory.mktemp("planted")
    template = load_template_set("mouse")
    random = np.random.default_rng(0)
    grid = Grid.covering(template.mask.grid.corners(), 0.25)
    mark = np.linalg.norm(grid.positions().T - LEFT_STRIATUM, axis=-1).T < 0.8
    order = nib.orientations.ornt_transform(
        *map(nib.orientations.axcodes2ornt, ("RAS", getattr(request, "param", "LIA")))
    )
    for number in range(10):
        noise = ndimage.gaussian_filter(random.standard_normal(grid.shape), 1)
        values = template.mask_on(grid) * (1 + 0.1 * noise + 0.2 * mark * (number % 2))
        nib.save(
            nib.Nifti1Image(np.float32(100 * values), grid.affine).as_reoriented(order),
            folder / f"{number}.nii",
        )
    table = pd.DataFrame({"image": sorted(folder.iterdir()), "group": ["wt", NAME] * 5})
    return rodentspm.analyse(
        table, ("group", NAME, "wt"), normalised=True, atlas="allen-mouse", fwhm=0, out=folder / "out"
    )


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        installed = (
            shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
        )
        chromium = playwright.chromium.launch(
            executable_path=installed, args=["--disable-background-networking"]
        )
        yield chromium
        chromium.close()


@pytest.fixture
def open_alone(browser, tmp_path_factory):
    """Open a page from an empty folder. Any error, dialog or further request fails the test."""
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    faults = []

    def open_page(path):
        address = shutil.copy(path, tmp_path_factory.mktemp("alone") / "sent.html").as_uri()
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("request", lambda request: request.url == address or faults.append(request.url))
        page.goto(address)
        if page.locator("#viewer").count():
            page.wait_for_selector("#viewer[data-ready]")
        return page

    yield open_page
    page.close()
    assert not faults
