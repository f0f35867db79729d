"""What a visitor does, for the browser tests."""

from playwright.sync_api import expect


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def open_tab(page, name):
    page.get_by_role("tab", name=name, exact=True).click()


def type_into(page, label, text):
    field = page.get_by_role("textbox", name=label)
    field.fill(text)
    field.press("Enter")


def status(page):
    """The line above the Run button, which is absent while a job runs."""
    return page.locator(".sidebar").get_by_role("status")


def wait_for_result(page, run=None):
    expect(status(page)).to_contain_text(f"Run {run}: " if run else "up to date")


def drop(page, *files):
    page.locator(".sidebar input[type=file]").first.set_input_files(files)


def upload(page, *files):
    """Open data, and wait until the sidebar names the first file."""
    drop(page, *files)
    expect(page.get_by_test_id("source")).to_have_text(files[0].name)


def run(page):
    """Fit settings that have no result yet."""
    expect(status(page)).not_to_contain_text("up to date")
    press(page, "Run")
    wait_for_result(page)
